"""The smallest Django project that is a TOM."""

from tom_common import default_settings
from tom_common.default_settings import *  # noqa: F403

_PREFIX = "TOMTOOLKIT" if hasattr(default_settings, "TOMTOOLKIT_MIDDLEWARE") else "TOMTOOKIT"  # Sic, in 3.0.

SECRET_KEY = "only for tests"
INSTALLED_APPS = [*getattr(default_settings, f"{_PREFIX}_INSTALLED_APPS"), "tom_alertstreams"]
MIDDLEWARE = getattr(default_settings, f"{_PREFIX}_MIDDLEWARE")
DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}}
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "django.template.context_processors.request",
            ]
        },
    }
]
ROOT_URLCONF = "tom_common.urls"
STATIC_URL = "/static/"
SITE_ID = 1
TIME_ZONE = "America/Santiago"
USE_TZ = True

DATA_PRODUCT_TYPES = {"photometry": ("photometry", "Photometry")}
EXTRA_FIELDS = []
HOOKS = {}
TOM_FACILITY_CLASSES = []
TARGET_PERMISSIONS_ONLY = True
