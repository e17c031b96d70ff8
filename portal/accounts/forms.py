"""The forms of the account pages, where Django's own need changing."""

from django import forms
from django.contrib.auth.forms import UserCreationForm
from django.contrib.auth.models import User

_EMAIL_HELP = "Optional. Without it you cannot reset a forgotten password."


class SignUpForm(UserCreationForm):
    class Meta:
        model = User
        fields = ["username", "email"]
        help_texts = {"username": "Letters, digits and @ . + - _", "email": _EMAIL_HELP}


class EmailForm(forms.ModelForm):
    class Meta:
        model = User
        fields = ["email"]
        help_texts = {"email": _EMAIL_HELP}


class TokenForm(forms.Form):
    label = forms.CharField(label="What the token is for", max_length=100)
